import { GaplessNumber, GeneratedValue } from 'nestjs-idgen';
import { Column, Entity, PrimaryColumn, Unique } from 'typeorm';

@Entity()
@Unique(['tenant', 'number'])
export class Invoice {
  @PrimaryColumn()
  @GeneratedValue()
  id!: number;

  @Column()
  @GaplessNumber({
    name: 'invoice_no',
    format: 'INV-{yyyy}-{seq:6}',
    scope: (invoice: Invoice) => invoice.tenant,
    date: (invoice: Invoice) => invoice.issuedOn,
    reset: 'year',
  })
  number!: string;

  @Column()
  tenant!: string;

  @Column('date')
  issuedOn!: string;

  @Column()
  amountCents!: number;
}
