import { Body, Controller, Get, NotFoundException, Param, Post, Query } from '@nestjs/common';
import { ApiOperation } from '@nestjs/swagger';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import { findPage, type Page, PageQuery } from '../common/page.js';
import { CreateCustomerDto, CustomerParams } from './customer.dto.js';
import { Customer } from './customer.entity.js';

@Controller('customers')
export class CustomersController {
  constructor(@InjectRepository(Customer) private readonly customers: Repository<Customer>) {}

  @Post()
  @ApiOperation({ summary: 'Its id is a TypeID' })
  create(@Body() body: CreateCustomerDto): Promise<Customer> {
    return this.customers.save(this.customers.create(body));
  }

  @Get()
  list(@Query() query: PageQuery): Promise<Page<Customer>> {
    return findPage(this.customers, query);
  }

  @Get(':id')
  @ApiOperation({ summary: 'An id of another type gets a 400' })
  async find(@Param() { id }: CustomerParams): Promise<Customer> {
    const customer = await this.customers.findOneBy({ id });
    if (!customer) throw new NotFoundException(`There is no customer ${id}.`);
    return customer;
  }
}
