create table parcels (
  id int primary key,
  kg int not null,
  litres int not null,
  fragile boolean not null,
  state text not null default 'new',
  carrier text
);
create table carriers (name text primary key, max_kg int not null, careful boolean not null, rate int not null);

-- A bulky parcel is charged for its size.
create function billable_kg(kg int, litres int) returns int language sql immutable as 'select greatest(kg, litres / 5)';

insert into carriers values ('bicycle', 5, false, 2), ('van', 30, true, 6);
insert into parcels (id, kg, litres, fragile) values (1, 2, 5, false), (2, 2, 5, true), (3, 1, 100, false), (4, 80, 50, false);
