import { Body, Controller, Get, Post, Query } from '@nestjs/common';
import { ApiOperation } from '@nestjs/swagger';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import { findPage, type Page, PageQuery } from '../common/page.js';
import { CreateInvoiceDto } from './invoice.dto.js';
import { Invoice } from './invoice.entity.js';

@Controller('invoices')
export class InvoicesController {
  constructor(@InjectRepository(Invoice) private readonly invoices: Repository<Invoice>) {}

  @Post()
  @ApiOperation({ summary: 'Numbered without gaps, for each tenant and year' })
  create(@Body() body: CreateInvoiceDto): Promise<Invoice> {
    return this.invoices.save(this.invoices.create(body));
  }

  @Get()
  list(@Query() query: PageQuery): Promise<Page<Invoice>> {
    return findPage(this.invoices, query);
  }
}
