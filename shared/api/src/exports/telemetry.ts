export { readLogCatalogue } from '@vetro/telemetry';
