package idgen;

import jakarta.persistence.*;

/** Names a generator that each subclass declares for itself. */
@MappedSuperclass
public abstract class KeyedItem extends Item {
  @Id
  @Column(name = "id")
  @GeneratedValue(strategy = GenerationType.SEQUENCE, generator = "key")
  Long id;

  @Override
  Object id() {
    return id;
  }
}
