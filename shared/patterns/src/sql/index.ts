export { type DataSource, type DataSourceOptions, dataSource } from './data-source.js';
export { type SqlStatement, type StatementOptions, sqlStatement } from './statement.js';
export { type SqlFile, type SqlText, sqlFile } from './text.js';
