import 'reflect-metadata';
import { fileURLToPath } from 'node:url';
import type { IdGenOptions } from 'nestjs-idgen';
import { DataSource, type DataSourceOptions } from 'typeorm';
import { Customer } from './sample/customers/customer.entity.js';
import { Driver } from './sample/drivers/driver.entity.js';
import { Invoice } from './sample/invoices/invoice.entity.js';
import { Part } from './sample/parts/part.entity.js';
import { SkuGenerator } from './sample/parts/sku.generator.js';
import { Ticket, TICKET_NO } from './sample/tickets/ticket.entity.js';
import { Trip } from './sample/trips/trip.entity.js';
import { Vehicle } from './sample/vehicles/vehicle.entity.js';

export const dataSourceOptions: DataSourceOptions = {
  type: 'postgres',
  url: process.env.DATABASE_URL,
  entities: [Customer, Driver, Invoice, Part, Ticket, Trip, Vehicle],
  migrations: [fileURLToPath(new URL('sample/migrations/*.{ts,js}', import.meta.url))],
  synchronize: false,
};

export const rootOptions: IdGenOptions = { schema: 'validate' };

/** For the command, which sees no Nest modules, and so no feature's generators. */
export const idGenOptions: IdGenOptions = {
  ...rootOptions,
  generators: { ticket_no: TICKET_NO, sku: SkuGenerator },
};

export default new DataSource(dataSourceOptions);
