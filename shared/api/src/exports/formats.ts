export { decodeText } from '@vetro/formats';
