import { Body, Controller, Get, Post, Query } from '@nestjs/common';
import { ApiOperation } from '@nestjs/swagger';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import { findPage, type Page, PageQuery } from '../common/page.js';
import { CreateTripDto } from './trip.dto.js';
import { Trip } from './trip.entity.js';

@Controller('trips')
export class TripsController {
  constructor(@InjectRepository(Trip) private readonly trips: Repository<Trip>) {}

  @Post()
  @ApiOperation({ summary: 'Its id is a version 7 UUID' })
  create(@Body() body: CreateTripDto): Promise<Trip> {
    return this.trips.save(this.trips.create(body));
  }

  @Get()
  list(@Query() query: PageQuery): Promise<Page<Trip>> {
    return findPage(this.trips, query);
  }
}
