export { type ServeOptions, serve } from '@vetro/runtime';
