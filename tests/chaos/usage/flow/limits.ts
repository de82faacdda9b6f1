// The checker needs these too, and it must not load the product's code.

/** How many transactions one worker of the stage `charge` may have open. */
export const CHARGE_TRANSACTIONS = 4;
export const CONFIRM_ATTEMPTS = 2;

/** The topic or queue that a bridge run reads. */
export const SOURCE_QUEUE = 'shop.usage';
