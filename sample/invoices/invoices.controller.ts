import {
  Body,
  Controller,
  Delete,
  Get,
  HttpCode,
  NotFoundException,
  Param,
  Post,
  Query,
} from '@nestjs/common';
import { ApiOperation } from '@nestjs/swagger';
import { InjectRepository } from '@nestjs/typeorm';
import { type AuditReport, IdGeneratorService } from 'nestjs-idgen';
import { Repository } from 'typeorm';
import { findPage, type Page, PageQuery } from '../common/page.js';
import { IdParams } from '../common/validation.js';
import { CreateInvoiceDto, SeriesDto, SetNextDto } from './invoice.dto.js';
import { Invoice } from './invoice.entity.js';

type Shown = Omit<Invoice, 'isDraft'>;

@Controller('invoices')
export class InvoicesController {
  constructor(
    @InjectRepository(Invoice) private readonly invoices: Repository<Invoice>,
    private readonly ids: IdGeneratorService,
  ) {}

  @Post()
  @ApiOperation({ summary: 'Numbered without gaps, for each tenant and year' })
  create(@Body() body: CreateInvoiceDto): Promise<Shown> {
    return this.store(body, false);
  }

  @Get()
  list(@Query() query: PageQuery): Promise<Page<Invoice>> {
    return findPage(this.invoices, query, { isDraft: false });
  }

  @Post('drafts')
  @ApiOperation({ summary: 'Has no number until it is posted' })
  draft(@Body() body: CreateInvoiceDto): Promise<Shown> {
    return this.store(body, true);
  }

  @Get('drafts')
  listDrafts(@Query() query: PageQuery): Promise<Page<Invoice>> {
    return findPage(this.invoices, query, { isDraft: true });
  }

  @Delete('drafts/:id')
  @HttpCode(204)
  async discard(@Param() { id }: IdParams): Promise<void> {
    const { affected } = await this.invoices.delete({ id, isDraft: true });
    if (!affected) throw new NotFoundException(`There is no draft ${id}.`);
  }

  @Post(':id/post')
  @HttpCode(200)
  @ApiOperation({ summary: 'Gives a draft its number. Posting again changes nothing' })
  async post(@Param() { id }: IdParams): Promise<Invoice> {
    await this.invoices.update(id, { isDraft: false });
    const invoice = await this.invoices.findOneBy({ id });
    if (!invoice) throw new NotFoundException(`There is no invoice ${id}.`);
    return invoice;
  }

  @Get('next-number')
  @ApiOperation({ summary: "Previews a tenant's next number. It is not reserved" })
  async peek(@Query() entity: SeriesDto): Promise<{ number: string | null }> {
    return { number: await this.ids.peek(Invoice, { property: 'number', entity }) };
  }

  @Post('next-number')
  @HttpCode(200)
  @ApiOperation({ summary: "Moves a tenant's count for the year forward" })
  async setNext(@Body() { next, ...entity }: SetNextDto): Promise<{ number: string | null }> {
    await this.ids.setNext(Invoice, next, { property: 'number', entity });
    return this.peek(entity);
  }

  @Get('audit')
  @ApiOperation({ summary: 'Lists gaps, duplicates and numbers out of date order' })
  audit(): Promise<AuditReport> {
    return this.ids.audit(Invoice);
  }

  private async store(body: CreateInvoiceDto, asDraft: boolean): Promise<Shown> {
    const { isDraft, ...shown } = await this.invoices.save(
      this.invoices.create({ ...body, isDraft: asDraft }),
    );
    return shown;
  }
}
