import { execFile } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { requireProgram } from './programs.js';

/** Paths of PEM files. */
export interface Certificates {
  readonly ca: string;
  readonly serverCert: string;
  readonly serverKey: string;
  readonly clientCert: string;
  readonly clientKey: string;
}

/** A new authority, with a certificate for the loopback address and one for the named client. */
export async function makeCertificates(folder: string, clientName: string): Promise<Certificates> {
  const openssl = (args: string) => promisify(execFile)(requireProgram('openssl'), args.split(' '), { cwd: folder });
  const newKey = '-newkey rsa:2048 -nodes';
  await writeFile(join(folder, 'names.cnf'), 'subjectAltName=IP:127.0.0.1,DNS:localhost\n');
  await openssl(`req -x509 ${newKey} -days 2 -subj /CN=test-authority -keyout ca.key -out ca.pem`);
  for (const [file, name] of Object.entries({ server: 'localhost', client: clientName })) {
    await openssl(`req ${newKey} -subj /CN=${name} -keyout ${file}.key -out ${file}.csr`);
    await openssl(
      `x509 -req -in ${file}.csr -CA ca.pem -CAkey ca.key -CAcreateserial -days 2 -extfile names.cnf -out ${file}.pem`,
    );
  }
  return {
    ca: join(folder, 'ca.pem'),
    serverCert: join(folder, 'server.pem'),
    serverKey: join(folder, 'server.key'),
    clientCert: join(folder, 'client.pem'),
    clientKey: join(folder, 'client.key'),
  };
}
