title: "Alfa & He (2008), Example 6.3: the age process"

model:
  kind: discrete_bulk
  interarrival: {pmf: {1: 0.1, 2: 0.3, 3: 0.2, 4: 0.4}}
  service: {pmf: {1: 0.2, 2: 0.7, 3: 0.1}}
  arrival_batch: {pmf: {1: 0.8, 2: 0.1, 3: 0.1}}

measures:
  age: {of: age_in_service, label: Age, statistics: &law [mean, {pmf: {from: 0, to: 25}}]}
  sojourn: {of: sojourn_time, label: Sojourn time, statistics: *law}
  batch: {of: batch_sojourn_time, label: Sojourn time of a batch, statistics: *law}
  age_by_place:
    of: age_in_service
    by: {behind: [0, 1, 2]}
    label: "Age, {group} behind"
    statistics: *law
  sojourn_by_place:
    of: sojourn_time
    by: {behind: [0, 1, 2]}
    label: "Sojourn time, {group} behind"
    statistics: *law

simulate: {customers: 5e6}

tables:
  means:
    caption: Mean ages in service and sojourn times, in slots.
    select: {statistic: mean}
    rows: "{label}"
    columns: Mean

figures:
  figure_5:
    caption: The age of the customer in service.
    panels:
      - {select: {measure: age, statistic: pmf}, style: bars, xlabel: Age (slots), ylabel: Probability}
  figure_6:
    caption: The sojourn time of a customer.
    panels:
      - select: {measure: sojourn, statistic: pmf}
        style: bars
        xlabel: Sojourn time (slots)
        ylabel: Probability
  figure_7:
    caption: >-
      The age of the customer in service, given that r members of its batch are behind it. Each
      curve sums to one; the paper's are joint probabilities.
    panels:
      - &by_place
        select: {measure: age_by_place, statistic: pmf}
        series: "r = {group}"
        style: line_points
        xlabel: Age (slots)
        ylabel: Probability
  figure_8:
    caption: >-
      The sojourn time of a customer with r members of its batch behind it. For r = 0 it is the
      sojourn time of a batch. Each curve sums to one; the paper's are joint probabilities.
    panels:
      - <<: *by_place
        select: {measure: sojourn_by_place, statistic: pmf}
        xlabel: Sojourn time (slots)
