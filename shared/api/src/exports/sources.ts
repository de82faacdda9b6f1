// Sources
export type { Incoming, Source, SourceContext } from '@vetro/core';
export {
  type FolderSourceOptions,
  folderSource,
  type SqlSourceOptions,
  sqlSource,
  type TimerSourceOptions,
  timerSource,
} from '@vetro/patterns';
