// Reading and writing files
export {
  type BadRecord,
  type ByteSource,
  type CsvOptions,
  type DecimalMark,
  decimalMarkOf,
  type FileFormat,
  type FileRecord,
  fitToSchema,
  type GoodRecord,
  type ReadOptions,
  readDecimal,
  readRecords,
  toCsv,
  toXml,
  type XmlOptions,
} from '@vetro/formats';
