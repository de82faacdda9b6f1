import { logCatalogue } from '@vetro/core';

export const RELOAD_LOGS = logCatalogue('VETRO', {
  reloaded: [160, 'info', 'Reloaded {flows} on {cause}'],
  refused: [161, 'error', 'The change is refused, and the running flow stays: {reason}'],
  nothingToReload: [162, 'info', 'There is no flow file to reload'],
  finishing: [
    163,
    'warn',
    'Stage {stage} has left flow {flow}; its old code goes on serving its queue until a restart',
  ],
  notHere: [164, 'warn', 'Stage {stage} is new in flow {flow} and is not among --stages; start a worker for it'],
  stranded: [
    165,
    'warn',
    'Flow {flow} has no stage {stage}, yet messages wait on {queue} with no worker. Run with --drain {stage}, or --drain {stage}=STAGE',
  ],
  notChecked: [166, 'debug', 'Could not look for messages of removed stages: {reason}'],
  notServed: [167, 'error', 'The removed stages {stages} of flow {flow} can no longer be served: {reason}'],
});
