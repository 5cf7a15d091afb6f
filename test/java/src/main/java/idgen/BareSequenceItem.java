package idgen;

import jakarta.persistence.*;

@Entity
@Table(name = "bare_sequence_item")
public class BareSequenceItem extends Item {
  @Id
  @Column(name = "id")
  @GeneratedValue(strategy = GenerationType.SEQUENCE)
  Long id;

  @Override
  Object id() {
    return id;
  }
}
