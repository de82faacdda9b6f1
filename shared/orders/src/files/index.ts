export { type CustomerRow, type ProductRow, readCustomers, readProducts } from './read-catalog.js';
export { type OrderRecord, readOrders } from './read-orders.js';
