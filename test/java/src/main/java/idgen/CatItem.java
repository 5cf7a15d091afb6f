package idgen;

import jakarta.persistence.*;

@Entity
@Table(name = "cat_item")
@SequenceGenerator(name = "key", sequenceName = "cat_ids", initialValue = 100, allocationSize = 1)
public class CatItem extends KeyedItem {}
