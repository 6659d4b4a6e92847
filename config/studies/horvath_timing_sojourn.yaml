title: "Horváth, timing: Figure 4"
model: horvath_7_2.yaml

sweep:
  K: [2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20]

measures:
  general:
    of: sojourn_time
    with: {method: kronecker}
    solver: newton
    where: K <= 7
    statistics: seconds
    label: Order N², Section 4
  algorithm_4: {of: sojourn_time_by_iteration, statistics: seconds, label: "Order N, Algorithm 4"}
  from_R:
    of: sojourn_time
    with: {method: age_process}
    solver: newton
    statistics: seconds
    label: Order N, (78) with Algorithm 2
  default: {of: sojourn_time, statistics: seconds, label: Default}

figures:
  figure_4:
    caption: >-
      Time from the model to the sojourn time's law and its mean, on one thread, against the number
      of phases on each side. N is K².
    panels:
      - x: K
        series: "{label}"
        style: line_points
        xlabel: K (phases)
        ylabel: Time (s)
        yscale: log
