import type { Connection } from '../cluster/connection.js';
import { rightsIn } from '../cluster/topic-details.js';
import { CLIENT_ID, errorOf } from '../protocol/kafkajs.js';
import { Reader } from '../protocol/reader.js';

/** The first version that tells the user's rights. kafkajs knows only earlier versions. */
const VERSION = 3;

export interface GroupDescription {
  /** False for a group that uses the protocol of KIP-848 too, because this request cannot describe one. */
  readonly exists: boolean;
  readonly isStable: boolean;
  readonly protocolType: string;
  /** Empty unless the group is stable, as is each member's metadata. */
  readonly assignor: string;
  /** The live members that are not Vetro's. */
  readonly otherClients: readonly { readonly clientId: string; readonly host: string; readonly metadata: Buffer }[];
  readonly canRead: boolean;
}

export function describeGroup(coordinator: Connection, groupId: string): Promise<GroupDescription> {
  const name = Buffer.from(groupId);
  const body = Buffer.alloc(7 + name.length);
  body.writeInt32BE(1); // one group
  name.copy(body, body.writeInt16BE(name.length, 4));
  body[body.length - 1] = 1; // with the user's rights
  return coordinator.request<GroupDescription>(
    'DescribeGroups',
    { groupIds: [] },
    {
      adapt: ({ request }) => ({
        request: { ...request, apiVersion: VERSION },
        body,
        response: { decode, parse: (decoded) => decoded },
      }),
    },
  );
}

function decode(bytes: Buffer): GroupDescription {
  const reader = new Reader(bytes);
  const text = (): string => reader.text(Math.max(0, reader.int16()));
  const blob = (): Buffer => reader.slice(Math.max(0, reader.int32()));
  reader.skip(8); // throttle time; one group
  const errorCode = reader.int16();
  if (errorCode !== 0) throw errorOf(errorCode);
  text(); // name
  const [state, protocolType, assignor] = [text(), text(), text()];
  const members = reader.array(() => {
    text(); // id
    const member = { clientId: text(), host: text().replace(/^\//, ''), metadata: blob() };
    blob(); // assignment
    return member;
  });
  return {
    exists: state !== 'Dead',
    isStable: state === 'Stable',
    protocolType,
    assignor,
    otherClients: members.filter(({ clientId }) => clientId !== CLIENT_ID),
    canRead: rightsIn(reader.int32()).canRead,
  };
}
