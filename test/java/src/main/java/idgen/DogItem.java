package idgen;

import jakarta.persistence.*;

@Entity
@Table(name = "dog_item")
@SequenceGenerator(name = "key", sequenceName = "dog_ids", initialValue = 5000, allocationSize = 1)
public class DogItem extends KeyedItem {}
