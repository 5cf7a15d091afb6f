import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Invoice } from './invoice.entity.js';
import { InvoicesController } from './invoices.controller.js';

@Module({ imports: [TypeOrmModule.forFeature([Invoice])], controllers: [InvoicesController] })
export class InvoicesModule {}
