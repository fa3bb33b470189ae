"""Reads recorded prices, loads and outputs, as operators, meters and spreadsheets write them, onto a regular grid.

`read.read_prices` and `power.read_power` are the ways in. Both call `read.read_stamped`, which runs stages 1 to 7.
To find a fault, look at what each stage returns, in this order:

1. *Open.* `sources` opens the file, folder or archive, and gives each *sheet* in it as rows of cells. A sheet is one
   CSV file, one page of a workbook, or the table that `records` finds in a JSON document.
2. *Frame.* `framing` makes a DataFrame of the rows below the heading, and keeps the text around them as *notes*.
   Before that, `standards` rewrites the files that are known by name, and `dating` completes their dates.
3. *Extract.* `tables` gives columns their *roles*, such as time, price and zone, and keeps the rows of one zone.
   `layouts` lists the columns of known operators. Any other table is called *plain*: `shapes` brings it to one row
   for each time, and `plain` works out the roles from its cells and from what `headings` reads in its headings.
4. *Parse.* `parsing` turns the cells of all sheets into numbers. It reads dates and times with `stamps`, numbered
   hours and periods with `counts`, and values with `numbers`.
5. *Time.* `timing` decides whether stamps mark starts or ends, and in which time zone the clocks are.
6. *Locate.* `moments` turns clock times into instants. `clocks` holds the arithmetic of summer time.
7. *Merge.* `repeats` leaves one value for each instant.
8. *Convert.* For a load or an output, `units` finds the unit, and `power` turns energy or meter readings into MW.
9. *Grid.* `grid` puts the values on intervals of equal length, and `read.regular_series` makes the Series.

Between the last stages, `checks` refuses results that cannot be right. `alongside` sends a market's other series,
such as loads and forecasts, down the same path and onto the grid of the prices.

Three rules hold at every stage. Whatever is changed or left out is described in a list of sentences, `repairs`,
which the user is shown. Each decision about stamps, units and time zones comes with its reason, which goes into
`attrs["reading"]`. Where a wrong guess would give wrong values, the reader raises an error that names the option
that settles the matter (see `options`).

These words are used throughout:

- The role `price` is that of the values, whatever they measure. Messages call them by `Options.noun`.
- A *zone* is a market's price area or node. A time zone is always called a time zone, or `tz`.
- A *stamp* is the time written beside a price. It marks either the start or the end of the price's interval.
- A *clock time* is what a local clock shows, in seconds since 1970-01-01 00:00 on that clock.
- An *instant*, or *moment*, is in seconds since 1970 in UTC. It is the clock time minus the *offset* from UTC.
- A *count* is the number of an hour or a period within its day.
- A *place* is the position of a column, from 0. Headings cannot serve for that, since they may be blank or repeated.

To support another operator's files, add a `Layout` to `layouts.LAYOUTS`. If its headings alone cannot
describe them, add a function to `standards`.
"""
