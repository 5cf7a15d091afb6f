import { Body, Controller, Get, Post, Query } from '@nestjs/common';
import { ApiOperation } from '@nestjs/swagger';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import { findPage, type Page, PageQuery } from '../common/page.js';
import { CreatePartDto } from './part.dto.js';
import { Part } from './part.entity.js';

@Controller('parts')
export class PartsController {
  constructor(@InjectRepository(Part) private readonly parts: Repository<Part>) {}

  @Post()
  @ApiOperation({ summary: 'Its SKU comes from a custom generator' })
  create(@Body() body: CreatePartDto): Promise<Part> {
    return this.parts.save(this.parts.create(body));
  }

  @Get()
  list(@Query() query: PageQuery): Promise<Page<Part>> {
    return findPage(this.parts, query);
  }
}
