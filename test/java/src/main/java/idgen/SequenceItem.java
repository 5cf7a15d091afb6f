package idgen;

import jakarta.persistence.*;

@Entity
@Table(name = "sequence_item")
public class SequenceItem extends Item {
  @Id
  @Column(name = "id")
  @GeneratedValue(strategy = GenerationType.SEQUENCE, generator = "sequence_gen")
  @SequenceGenerator(name = "sequence_gen", sequenceName = "item_ids")
  Long id;

  @Override
  Object id() {
    return id;
  }
}
