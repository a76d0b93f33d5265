"""From a table of text to the store: mapping, layout, checks, deduplication, one transaction.

The finer rules, which the manual leaves out:

- A folder's subfolders are not read, nor a .txt file that is no table. * and ? in a path are
  expanded on every system, unless a file has that very name.
- Rows for each mode describe the same performances, so a context needs one for every mode of its
  task type. If EOO and EOC have equal opportunities, the omissions are taken out of EOC's, with a
  notice. An ANY row must agree with the others, or stand alone in the file. The output of `hep`
  loads so, unless it is pooled or limited to one mode.
- A task type may be given by its last part. `timing` is an outcome only of the task type Timing
  error. Acts that answer no instruction get counts and no HEP. A recovered act still counts as an
  error.
- A source with no errors goes with those most like it in telling modes apart: by layout, then
  mapping, folder, and name without digits. If those disagree, it counts only towards ANY.
- A note has 12 values or more. A column of only 0 and 1 is a flag, unless another source has other
  numbers in it; likewise Y, N, T and F. Attributes of one name share a type across the store. A
  blank in a column that describes the run takes the value of its other rows.
- A `date` of bare numbers, or of mostly other text, is kept as it is. A store's own attribute named
  year, quarter or month comes before that of the date.
- All comparisons ignore Unicode form, full-width letters, invisible characters and repeated spaces;
  see `names`.
- `missing` never applies to task types, outcomes, counts, record or task_id. An attribute's
  undefined code is kept, with a notice. A file name that fits `from_name` in two ways is refused.
- In a workbook, an id is what its cell shows, such as 007, and no format rounds a value. A date
  among ids or levels gets a notice, since Excel makes one of 1-2. A merged outcome is refused if no
  id tells its rows apart. A sheet that is not read cannot block the load.
- Rows are numbered as a spreadsheet shows them. In Parquet and data frames the first data row is 1.
- A dump's log that was edited is read like any other file, with a notice. A killed first load,
  unload or replacement can leave a .partial file, which may be deleted.
"""
