package idgen;

import jakarta.persistence.*;

@Entity
@Table(name = "named_sequence_item")
public class NamedSequenceItem extends Item {
  @Id
  @Column(name = "id")
  @GeneratedValue(strategy = GenerationType.SEQUENCE, generator = "named_sequence")
  @SequenceGenerator(name = "named_sequence", initialValue = 1000, allocationSize = 20)
  Long id;

  @Override
  Object id() {
    return id;
  }
}
