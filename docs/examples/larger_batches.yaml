model: masuyama_takine2003_example_1.yaml
parameters: {streams: I}
sweep:
  g: [10, 20, 50]
  lambda_2: [0.15, 0.2, 0.25]
measures:
  total: {of: number_in_system}
tables:
  means: {rows: "lambda_2 = {lambda_2}", columns: "g = {g}", format: .4f, caption: Mean number.}
figures:
  means:
    panels:
      - {x: g, series: "lambda_2 = {lambda_2}", style: line_points, yscale: log,
         xlabel: Mean batch size (customers), ylabel: Mean number in system (customers)}
