export { decompressBody } from './decompress.js';
export { decodeText } from './encoding.js';
export { type JsonBody, type Limits, readJsonBody } from './json-body.js';
