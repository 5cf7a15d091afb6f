import { CreationTimestamp, UuidGenerator } from 'nestjs-idgen';
import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity()
export class Trip {
  @PrimaryColumn('uuid')
  @UuidGenerator({ version: 7 })
  id!: string;

  @Column()
  destination!: string;

  @Column('timestamptz')
  @CreationTimestamp()
  bookedAt!: Date;
}
