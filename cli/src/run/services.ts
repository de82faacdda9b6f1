import { operatorConsole } from '@vetro/console';
import { gateway } from '@vetro/gateway';
import type { Service } from '@vetro/runtime';

/** What `--stages` can name beside a flow's own stages. */
export const SERVICES: readonly Service[] = [operatorConsole, gateway];
