import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { IdGenModule } from 'nestjs-idgen';
import { Ticket, TICKET_NO } from './ticket.entity.js';
import { TicketsController } from './tickets.controller.js';

@Module({
  imports: [
    TypeOrmModule.forFeature([Ticket]),
    IdGenModule.forFeature({ generators: { ticket_no: TICKET_NO } }),
  ],
  controllers: [TicketsController],
})
export class TicketsModule {}
