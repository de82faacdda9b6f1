import { logCatalogue } from '@vetro/core';

export const SOURCE_LOGS = logCatalogue('VETRO', {
  pollFailed: [120, 'error', 'A poll of {source} failed: {reason}'],
  pollWaits: [121, 'warn', '{source} cannot poll: {reason}'],
  consumeFailed: [122, 'error', '{source} could not mark a row, and will try again at the next poll: {reason}'],
  unexpectedCount: [123, 'warn', '{source} changed {count} rows when marking one, and expected {expected}'],
  fileDone: [124, 'info', '{source} finished {file}, with {count} messages'],
  fileFailed: [125, 'warn', '{source} moved {file} to its failed folder: {reason}'],
});
