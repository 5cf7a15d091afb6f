import { Body, Controller, Get, Post, Query } from '@nestjs/common';
import { ApiOperation } from '@nestjs/swagger';
import { InjectRepository } from '@nestjs/typeorm';
import { InjectGenerator, type NamedGenerator } from 'nestjs-idgen';
import { Repository } from 'typeorm';
import { findPage, type Page, PageQuery } from '../common/page.js';
import { CreateTicketDto } from './ticket.dto.js';
import { Ticket } from './ticket.entity.js';

@Controller('tickets')
export class TicketsController {
  constructor(
    @InjectRepository(Ticket) private readonly tickets: Repository<Ticket>,
    @InjectGenerator('ticket_no') private readonly numbers: NamedGenerator<string>,
  ) {}

  @Post()
  @ApiOperation({ summary: 'Its number is fetched before the row is saved' })
  async create(@Body() body: CreateTicketDto): Promise<Ticket> {
    const number = await this.numbers.next();
    return this.tickets.save({ number, subject: `[${number}] ${body.subject}` });
  }

  @Get()
  list(@Query() query: PageQuery): Promise<Page<Ticket>> {
    return findPage(this.tickets, query);
  }
}
