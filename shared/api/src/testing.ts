export * from '@vetro/testing';
