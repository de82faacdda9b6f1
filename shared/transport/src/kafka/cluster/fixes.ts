import type { Cluster } from './cluster.js';

export const missingTopic = ({ name }: Cluster, topic: string): string =>
  `The topic ${topic} does not exist on ${name}, and Vetro does not create a topic that it does not own. ` +
  `Correct the name, or create it: kafka-topics.sh --create --topic ${topic}`;

export function missingRight(
  { name, settings }: Cluster,
  operation: 'Read' | 'Write' | 'Describe',
  resource: 'topic' | 'group',
  resourceName: string,
): string {
  const user = settings.sasl?.username ?? '<user>';
  return (
    `The user lacks the right ${operation} on the ${resource} ${resourceName} on ${name}. Grant it: ` +
    `kafka-acls.sh --add --allow-principal User:${user} --operation ${operation} --${resource} ${resourceName}`
  );
}
