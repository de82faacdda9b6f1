import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, parseAllDocuments } from 'yaml';
import { ROOT } from '../support/command.js';

export const deployFile = (path: string): string => readFileSync(join(ROOT, 'deploy', path), 'utf8');

export const kustomization = parse(deployFile('kubernetes/kustomization.yaml'));

export const manifests = kustomization.resources.flatMap((file) =>
  parseAllDocuments(deployFile(`kubernetes/${file}`)).map((document) => document.toJS()),
);

export const ofKind = (wanted: string) => manifests.filter(({ kind }) => kind === wanted);

export const alerts = parse(deployFile('prometheus/alerts.yml')).groups.flatMap(({ rules }) => rules);
