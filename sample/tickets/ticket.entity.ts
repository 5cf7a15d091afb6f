import { GeneratedValue, type GeneratorDefinition } from 'nestjs-idgen';
import { Column, Entity, PrimaryColumn } from 'typeorm';

export const TICKET_NO: GeneratorDefinition = {
  strategy: 'sequence',
  sequenceName: 'ticket_no_seq',
  allocationSize: 1,
  format: 'TCK-{seq}',
};

@Entity()
export class Ticket {
  @PrimaryColumn()
  @GeneratedValue()
  id!: number;

  @Column({ unique: true })
  @GeneratedValue({ generator: 'ticket_no' })
  number!: string;

  @Column()
  subject!: string;
}
