import type { SettingValues } from '@vetro/core';
import { ACCESS_SETTINGS, tokenSetting, wholeNumber } from '@vetro/runtime';

export const TOKEN_VARIABLE = 'VETRO_API_TOKEN';

export const GATEWAY_SETTINGS = {
  [TOKEN_VARIABLE]: tokenSetting("The gateway's bearer token. Unset, it serves loopback only."),
  ...ACCESS_SETTINGS,
  VETRO_GATEWAY_WAIT_MS: wholeNumber(15_000, 0).describe('How long a request waits for its outcome before a 202.'),
  VETRO_GATEWAY_QUEUE_MS: wholeNumber(5000, 1).describe('How long it waits to be queued before a 503.'),
  VETRO_GATEWAY_MAX_REQUESTS: wholeNumber(4096, 1).describe('Requests that the gateway holds at a time.'),
  VETRO_GATEWAY_MAX_BYTES: wholeNumber(32 * 1024 * 1024, 64).describe('The bytes of their bodies.'),
};

export type GatewaySettings = SettingValues<typeof GATEWAY_SETTINGS>;
