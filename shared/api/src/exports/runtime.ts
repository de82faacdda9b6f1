export { operatorConsole } from '@vetro/console';
export { gateway } from '@vetro/gateway';
export { type RunningFlow, type ServeOptions, type StartOptions, serve, start } from '@vetro/runtime';
