import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Ticket } from './ticket.entity.js';
import { TicketsController } from './tickets.controller.js';

@Module({ imports: [TypeOrmModule.forFeature([Ticket])], controllers: [TicketsController] })
export class TicketsModule {}
