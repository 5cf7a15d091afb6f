import { Module } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { IdGenModule } from 'nestjs-idgen';
import { dataSourceOptions, rootOptions } from '../ormconfig.js';
import { IdGenErrorFilter } from './common/id-gen-error.filter.js';
import { CustomersModule } from './customers/customers.module.js';
import { DriversModule } from './drivers/drivers.module.js';
import { HealthModule } from './health/health.module.js';
import { IdsModule } from './ids/ids.module.js';
import { InvoicesModule } from './invoices/invoices.module.js';
import { PartsModule } from './parts/parts.module.js';
import { TicketsModule } from './tickets/tickets.module.js';
import { TripsModule } from './trips/trips.module.js';
import { VehiclesModule } from './vehicles/vehicles.module.js';

@Module({
  imports: [
    TypeOrmModule.forRoot({ ...dataSourceOptions, migrationsRun: true, retryAttempts: 2 }),
    IdGenModule.forRoot(rootOptions),
    DriversModule,
    VehiclesModule,
    TripsModule,
    PartsModule,
    TicketsModule,
    CustomersModule,
    InvoicesModule,
    IdsModule,
    HealthModule,
  ],
  providers: [{ provide: APP_FILTER, useClass: IdGenErrorFilter }],
})
export class AppModule {}
