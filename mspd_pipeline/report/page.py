def write_report(results, path):
    path.write_text("")
