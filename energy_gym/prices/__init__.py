"""Reads recorded prices, as operators and spreadsheets write them, into a Series on a regular grid.

`read.read_prices` is the way in. A file takes this path, and each step has a module:

1. `sources` opens the file, folder or archive, and gives each *sheet* in it as rows of cells. A sheet is one CSV
   file, one page of a workbook, or the table that `records` finds in a JSON document.
2. `framing` finds the heading row of a sheet, and makes a DataFrame of the rows below it.
3. `tables` gives columns their *roles*, such as time, price and zone, and keeps the rows of one zone. `layouts`
   lists the columns of known operators. Any other table is called *plain*: `shapes` brings it to one row for each
   time, and `plain` works out the roles from its cells and from what `headings` reads in its headings.
4. `parsing` turns the cells of all sheets into numbers. It reads dates and times with `stamps`, numbered hours
   and periods with `counts`, and prices with `numbers`.
5. `moments` turns clock times into instants. `clocks` holds the arithmetic of summer time.
6. `repeats` leaves one price for each instant.
7. `grid` puts the prices on intervals of equal length, and `read` makes the Series.

`alongside` sends other series, such as loads and forecasts, down the same path and onto the grid of the prices.

Two rules hold at every step. Whatever is changed or left out is described in a list of sentences, `repairs`, which
the user is shown. Where a wrong guess would give wrong prices, the reader raises an error that names the option
that settles the matter (see `options`).

These words are used throughout:

- A *zone* is a market's price area or node. A time zone is always called a time zone, or `tz`.
- A *stamp* is the time written beside a price. It marks either the start or the end of the price's interval.
- A *clock time* is what a local clock shows, in seconds since 1970-01-01 00:00 on that clock.
- An *instant*, or *moment*, is in seconds since 1970 in UTC. It is the clock time minus the *offset* from UTC.
- A *count* is the number of an hour or a period within its day.
- A *place* is the position of a column, from 0. Headings cannot serve for that, since they may be blank or repeated.

To support another operator's files, add a `Layout` to `layouts.LAYOUTS`.
"""
