import { crc32, inflateRawSync } from 'node:zlib';

const FILE_HEADER = { signature: 0x04034b50, bytes: 30 };
const END_RECORD = { signature: 0x06054b50, bytes: 22 };
const DEFLATED = 8;

/** Reads a zip archive of one deflated file, which is what Spring AMQP's `ZipPostProcessor` writes. */
export function unzip(body: Buffer, options: { maxOutputLength: number }): Buffer {
  const end = body.length - END_RECORD.bytes;
  const isArchive =
    end >= FILE_HEADER.bytes &&
    body.readUInt32LE(0) === FILE_HEADER.signature &&
    body.readUInt32LE(end) === END_RECORD.signature;
  if (!isArchive || body.readUInt16LE(end + 10) !== 1 || body.readUInt16LE(8) !== DEFLATED)
    throw new Error('expected an archive of one deflated file');
  const nameAndExtraBytes = body.readUInt16LE(26) + body.readUInt16LE(28);
  const file = inflateRawSync(body.subarray(FILE_HEADER.bytes + nameAndExtraBytes), options);
  // A streaming writer leaves the checksum out of the file's header, so it is read from the central directory.
  const directory = body.readUInt32LE(end + 16);
  if (crc32(file) !== body.readUInt32LE(directory + 16)) throw new Error('incorrect checksum');
  return file;
}
