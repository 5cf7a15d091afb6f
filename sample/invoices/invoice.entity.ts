import { GaplessNumber, GeneratedValue } from 'nestjs-idgen';
import { Column, Entity, PrimaryColumn, Unique } from 'typeorm';

@Entity()
@Unique(['tenant', 'number'])
export class Invoice {
  @PrimaryColumn()
  @GeneratedValue()
  id!: number;

  @Column('varchar', { nullable: true })
  @GaplessNumber({
    name: 'invoice_no',
    format: 'INV-{yyyy}-{seq:6}',
    scope: 'tenant',
    date: 'issuedOn',
    reset: 'year',
    when: { isDraft: false },
    immutable: true,
  })
  number!: string | null;

  // Clients tell a draft by its missing number.
  @Column({ default: false, select: false })
  isDraft!: boolean;

  @Column()
  tenant!: string;

  @Column('date')
  issuedOn!: string;

  @Column()
  amountCents!: number;
}
