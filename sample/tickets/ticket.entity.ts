import { GeneratedValue } from 'nestjs-idgen';
import { Column, Entity, PrimaryColumn } from 'typeorm';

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
