"""Blimp's examples, run unchanged and compared with the output that was published beside them.

    git clone https://github.com/blimp-stats/blimp-examples
    python -m validation.blimp blimp-examples --defaults blimp --auto --jobs 2

The scripts run under Blimp's defaults. With --defaults facsem, what else differs shows where
Blimp's priors decide.

Every row of Blimp's tables of estimates is compared, by its median and the width of its 95%
interval, under the rule in validation/agreement.py. Left out are constants, and rows that repeat
another, such as the square root of a variance. Rows that facsem does not report are counted as
unmatched. Nothing is written in the clone.

  agrees      Every matched row agrees.
  explained   Each row that differs has a reason in docs/from-blimp.md, and its gap is within the
              bound that validation/blimp/explanations.py sets for that reason and that row.
  DIFFERS     Some row has no reason, or a larger gap.
  ran         There is nothing to compare: no published estimates, or data drawn by SIMULATE.
  unusable    The clone lacks the data file.
  FAILED      facsem refused the script, or no row could be matched.

The exit status is 1 if any example DIFFERS or FAILED.
"""
