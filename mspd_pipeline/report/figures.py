def draw_figures(tables, folder):
    pass
