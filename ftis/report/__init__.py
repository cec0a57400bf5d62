"""Results for people: tables, files of results, plots and the HTML report."""
