import { silentLog } from '@vetro/core';
import { describeWith } from '@vetro/test-servers';
import { describeConformance } from '../conformance.js';
import { createKafkaTransport } from './index.js';
import { withAdmin } from './scene.test-support.js';

describeWith('kafka', 'Kafka', ({ kafka: url }) => {
  describeConformance(() => createKafkaTransport(url, { log: silentLog }), {
    impossibleName: 'no spaces',
    removeQueue: (name) => withAdmin(url, (admin) => admin.deleteTopics({ topics: [name] })),
  });
});
