"""From text to typed values: numbers, dates, codes and units."""
