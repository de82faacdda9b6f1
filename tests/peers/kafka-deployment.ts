import { eventually } from '@vetro/test-servers';
import { afterAll, expect } from 'vitest';
import { withAdmin } from '../../shared/transport/src/kafka/scene.test-support.js';
import { createDeployment, type Deployment } from '../fleet/deployment.js';
import { project } from '../flows/project.js';

/**
 * For one suite: creates topics of four partitions, and runs a flow named `shop` whose only stage is `answer`. The
 * topics' names begin with a prefix, which `start` returns and the flow's source has as `PREFIX`.
 */
export function shopOnKafka(urls: { kafka: string; postgres: string; redis: string }) {
  const env = {};
  let deployment: Deployment | undefined;
  let topics: string[] = [];
  afterAll(async () => {
    await deployment?.remove();
    await withAdmin(urls.kafka, (admin) => admin.deleteTopics({ topics }));
  });
  const folder = project(env);

  return async function start(names: readonly string[], source: string): Promise<string> {
    const layout = { flow: 'shop', stages: ['answer'], outputs: [], partitions: 1 };
    deployment = await createDeployment({ ...urls, broker: urls.kafka }, layout);
    Object.assign(env, deployment.env);
    const prefix = `${deployment.env.VETRO_PREFIX}peer.`;
    topics = names.map((name) => prefix + name);
    await withAdmin(urls.kafka, async (admin) => {
      await admin.createTopics({ topics: topics.map((topic) => ({ topic, numPartitions: 4 })), waitForLeaders: false });
      await eventually(async () => expect(await admin.listTopics()).toEqual(expect.arrayContaining(topics)));
    });
    folder.save('flow.ts', `const PREFIX = '${prefix}';\n${source}`);
    await folder.start('run --flow flow.ts');
    return prefix;
  };
}
