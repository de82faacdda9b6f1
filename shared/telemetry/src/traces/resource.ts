import {
  defaultResource,
  detectResources,
  envDetector,
  hostDetector,
  osDetector,
  processDetector,
  type Resource,
  resourceFromAttributes,
  serviceInstanceIdDetector,
} from '@opentelemetry/resources';
import { ATTRIBUTE } from './attributes.js';
import type { OtelSettings } from './otel-settings.js';

/** A later one overrides an earlier. */
const DETECTORS = {
  host: hostDetector,
  os: osDetector,
  serviceinstance: serviceInstanceIdDetector,
  process: processDetector,
  env: envDetector,
};
const NAMES = Object.keys(DETECTORS) as (keyof typeof DETECTORS)[];

/** Makes a service's resource. The name that it is given yields to one in the settings. */
export function resourceMaker(settings: OtelSettings): (service: string) => Resource {
  // Not `process` unless asked: it exports the command line.
  const asked = settings.someOf('OTEL_NODE_RESOURCE_DETECTORS', [...NAMES, 'all']) ?? [
    'host',
    'serviceinstance',
    'env',
  ];
  const detectors = NAMES.filter((name) => asked.includes(name) || asked.includes('all')).map(
    (name) => DETECTORS[name],
  );
  const detected = settings.applied(() => detectResources({ detectors }));
  const name = settings.text('OTEL_SERVICE_NAME');
  return (service) =>
    defaultResource()
      .merge(resourceFromAttributes({ [ATTRIBUTE.service]: service }))
      .merge(detected)
      .merge(name ? resourceFromAttributes({ [ATTRIBUTE.service]: name }) : null);
}
