import { isUtf8 } from 'node:buffer';

/** What a text's first bytes say about it. */
interface MarkedEncoding {
  readonly name: 'utf-8' | 'utf-16le' | 'utf-16be' | 'utf-32le' | 'utf-32be';
  readonly markBytes: number;
}

/** Reads a byte-order mark or, without one, the zero bytes that wide encodings put beside an opening ASCII character. */
export function markedEncoding(bytes: Uint8Array): MarkedEncoding | undefined {
  const a = bytes[0];
  const b = bytes[1];
  const c = bytes[2];
  const d = bytes[3];
  if (a === 0xef && b === 0xbb && c === 0xbf) return { name: 'utf-8', markBytes: 3 };
  if (a === 0xff && b === 0xfe) {
    return c === 0 && d === 0 ? { name: 'utf-32le', markBytes: 4 } : { name: 'utf-16le', markBytes: 2 };
  }
  if (a === 0xfe && b === 0xff) return { name: 'utf-16be', markBytes: 2 };
  if (a === 0 && b === 0 && c === 0xfe && d === 0xff) return { name: 'utf-32be', markBytes: 4 };
  if (b === 0 && isAsciiText(a)) return { name: c === 0 && d === 0 ? 'utf-32le' : 'utf-16le', markBytes: 0 };
  if (a === 0 && isAsciiText(b)) return { name: 'utf-16be', markBytes: 0 };
  if (a === 0 && b === 0 && c === 0 && isAsciiText(d)) return { name: 'utf-32be', markBytes: 0 };
  return undefined;
}

function isAsciiText(byte: number | undefined): boolean {
  return byte !== undefined && ((byte >= 0x20 && byte < 0x7f) || byte === 9 || byte === 10 || byte === 13);
}

/** The encoding named in an XML declaration. Unicode names are ignored: editors convert a file and leave them stale. */
export function declaredEncoding(bytes: Uint8Array): string | undefined {
  const head = asBuffer(bytes).toString('latin1', 0, 200);
  const name = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([\w.:-]+)["']/i.exec(head)?.[1]?.toLowerCase();
  return name === undefined || /^(utf|ucs|unicode|(us-)?ascii)/.test(name) ? undefined : name;
}

const WINDOWS_1252_HIGH = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** Some Node versions decode this code page as Latin-1, which loses the euro sign and curly quotes. */
export function decodeWindows1252(bytes: Uint8Array): string {
  return asBuffer(bytes)
    .toString('latin1')
    .replace(/[\x80-\x9f]/g, (character) => WINDOWS_1252_HIGH.charAt(character.charCodeAt(0) - 0x80));
}

/** Decodes text piece by piece, and throws on bytes that the encoding does not allow. */
export type Decode = (bytes: Uint8Array, isLast: boolean) => string;

export function decoderFor(name: string): Decode {
  if (name.startsWith('utf-32')) return utf32Decoder(name === 'utf-32le');
  let decoder: InstanceType<typeof TextDecoder>;
  try {
    decoder = new TextDecoder(name, { fatal: true, ignoreBOM: true });
  } catch (cause) {
    throw new Error(`the encoding "${name}" is not supported`, { cause });
  }
  if (decoder.encoding === 'windows-1252') return decodeWindows1252;
  return (bytes, isLast) => {
    try {
      return decoder.decode(bytes, { stream: !isLast });
    } catch (cause) {
      throw new Error(`the text is not valid ${name.toUpperCase()}`, { cause });
    }
  };
}

function utf32Decoder(isLittleEndian: boolean): Decode {
  let rest = Buffer.alloc(0);
  return (bytes, isLast) => {
    const all = Buffer.concat([rest, bytes]);
    let text = '';
    let at = 0;
    for (; at + 4 <= all.length; at += 4) {
      const point = isLittleEndian ? all.readUInt32LE(at) : all.readUInt32BE(at);
      if (point > 0x10ffff) throw new Error('the text is not valid UTF-32');
      text += String.fromCodePoint(point);
    }
    rest = all.subarray(at);
    if (isLast && rest.length > 0) throw new Error('the text is not valid UTF-32');
    return text;
  };
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/**
 * The text of a whole small file, however it was saved. Line endings become `\n`.
 *
 * @example
 * const sql = decodeText(await readFile('insert.sql'));
 */
export function decodeText(bytes: Uint8Array): string {
  const marked = markedEncoding(bytes);
  const name = marked?.name ?? declaredEncoding(bytes) ?? (isUtf8(bytes) ? 'utf-8' : 'windows-1252');
  return decoderFor(name)(bytes.subarray(marked?.markBytes ?? 0), true)
    .replace(/^\uFEFF+/, '')
    .replace(/\r\r\n|\r\n?/g, '\n');
}
