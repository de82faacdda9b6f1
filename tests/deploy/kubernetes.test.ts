import { readdirSync } from 'node:fs';
import { ScaledObject } from '@kubernetes-models/keda/keda.sh/v1alpha1/ScaledObject';
import { checkPlacement, runnableStages } from '@vetro/runtime';
import { Deployment } from 'kubernetes-models/apps/v1/Deployment';
import { ConfigMap } from 'kubernetes-models/v1/ConfigMap';
import { Service } from 'kubernetes-models/v1/Service';
import { expect, it } from 'vitest';
import { orderPipeline } from '../../cli/src/order-pipeline.js';
import { SERVICES } from '../../cli/src/run/services.js';
import { ROOT } from '../support/command.js';
import { kustomization, manifests, ofKind } from './manifests.js';

const MODELS = { ConfigMap, Deployment, ScaledObject, Service };
const stages = runnableStages(orderPipeline.definition);
const containerOf = ({ spec }) => spec.template.spec.containers[0];

it('fits the schemas of Kubernetes and KEDA', () => {
  for (const manifest of manifests) {
    expect(manifest.apiVersion).toBe(MODELS[manifest.kind].apiVersion);
    new MODELS[manifest.kind](manifest).validate();
  }
  const [good] = ofKind('Deployment');
  expect(() => new Deployment({ ...good, spec: { ...good.spec, replicas: 'two' } }).validate()).toThrow(/replicas/);
  expect([...kustomization.resources, 'kustomization.yaml'].sort()).toEqual(readdirSync(`${ROOT}deploy/kubernetes`));
});

it('has one Deployment for each stage and service, and scales each stage on its own backlog', () => {
  const placed = ofKind('Deployment').map((deployment) => containerOf(deployment).args.at(-1));
  expect(placed.sort()).toEqual([...stages, ...SERVICES.map(({ name }) => name)].sort());
  for (const stage of stages) {
    const { metadata, spec } = ofKind('Deployment').find((one) => containerOf(one).args.at(-1) === stage);
    const scaler = ofKind('ScaledObject').find((one) => one.spec.scaleTargetRef.name === metadata.name);
    expect(scaler.spec.triggers[0].metadata.query).toContain(stage);
    // Each apply would undo the scaler's work.
    expect(spec.replicas).toBeUndefined();
  }
});

it('gives each pod settings that it accepts, and time to stop', () => {
  for (const deployment of ofKind('Deployment')) {
    const { args, env: secrets = [] } = containerOf(deployment);
    const env = {
      HOST: '0.0.0.0',
      DATABASE_URL: 'postgres://postgres/vetro',
      VETRO_BROKER_URL: 'amqp://broker',
      ...ofKind('ConfigMap')[0].data,
      ...Object.fromEntries(secrets.map(({ name }) => [name, 'a-token-from-the-secret'])),
    };
    const placement = { flows: [orderPipeline.definition], services: SERVICES, stages: args.slice(-1) };
    const { VETRO_SHUTDOWN_MS } = checkPlacement(placement, env);
    const { selector, template } = deployment.spec;
    expect(template.spec.terminationGracePeriodSeconds * 1000).toBeGreaterThan(VETRO_SHUTDOWN_MS + 10_000);
    expect(template.metadata.labels).toMatchObject(selector.matchLabels);
  }
});
